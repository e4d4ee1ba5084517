# lavaan's side of validation/invariance_in_lavaan.py. It writes CSV files to the folder given.
suppressMessages({
  library(lavaan)
  library(semTools)
})
therapy <- read.csv("examples/data/therapy.csv")
regions <- read.csv("examples/data/regions.csv")
setwd(commandArgs(TRUE)[1])
write <- function(table, name) write.csv(table, paste0(name, ".csv"), row.names = FALSE)

indices <- function(fit, name) {
  omitted <- modindices(fit)
  omitted$group <- if (is.null(omitted$group)) 1 else omitted$group
  omitted <- omitted[omitted$op != "~1", c("lhs", "op", "rhs", "group", "mi")]
  table <- parTable(fit)
  if (any(table$op == "==")) {
    tests <- lavTestScore(fit)$uni
    equal <- table[match(tests$rhs, table$plabel), c("lhs", "op", "rhs", "group")]
    omitted <- rbind(omitted, cbind(equal, mi = tests$X2))
  }
  write(omitted, name)
}

scores <- HolzingerSwineford1939
write(scores, "scores")
model <- "visual =~ x1 + x2 + x3\n textual =~ x4 + x5 + x6\n speed =~ x7 + x8 + x9"
kinds <- c("", "loadings", "intercepts", "residuals")
fits <- lapply(list("", kinds[2], kinds[2:3], kinds[2:4]),
               function(equal) cfa(model, scores, group = "school", group.equal = equal))
write(t(sapply(fits, fitMeasures, c("df", "chisq", "rmsea", "cfi"))), "fit")
indices(cfa(model, scores), "one group")
indices(fits[[3]], "two groups")
indices(cfa("trust =~ trust1 + trust2 + trust3 + trust4", regions, group = "region",
            group.equal = kinds[2:3], missing = "ml"), "three incomplete groups")

items <- c("sad", "tired", "guilt", "sleep")
columns <- lapply(setNames(items, items), paste0, c("_pre", "_post"))
model <- paste0("f", 1:2, " =~ ", apply(simplify2array(columns), 1, paste, collapse = " + "),
                collapse = "\n")
kinds <- c("", "thresholds", kinds[-1])
recodings <- list("4" = 0:3, "3" = c(0, 1, 1, 2), "2" = c(0, 0, 1, 1))
write(sapply(recodings, function(codes) {
  data <- as.data.frame(lapply(therapy, function(x) codes[x + 1]))
  sapply(1:5, function(k) {
    syntax <- measEq.syntax(
      model, data = data, ordered = names(data), parameterization = "theta", ID.fac = "std.lv",
      ID.cat = "Wu", longFacNames = list(f = c("f1", "f2")), longIndNames = columns,
      long.equal = if (k > 1) kinds[2:k] else ""
    )
    table <- parTable(lavaan(as.character(syntax), data, ordered = names(data),
                             parameterization = "theta", do.fit = FALSE))
    lav_partable_df(table) + sum(table$op == "==")
  })
}), "ordinal")

# The heavy jobs in R. `Rscript peers.R CALL` makes one call, on the data.csv at hand.

data <- read.csv("data.csv")

simple_structure <- function(count) {
  scales <- split(names(data), rep(seq_len(count), each = ncol(data) / count))
  paste0("trait", seq_len(count), " =~ ", sapply(scales, paste, collapse = " + "))
}

finish <- function(fit) {
  stopifnot(lavaan::lavInspect(fit, "converged"))
  lavaan::parameterEstimates(fit)
}

ordinal_factors <- function(count) {
  finish(lavaan::cfa(
    simple_structure(count), data,
    ordered = TRUE, estimator = "WLSMV", missing = "pairwise"
  ))
}

continuous_factors <- function(count) {
  # Without the test, since the unrestricted model would take most of the time.
  finish(lavaan::cfa(
    simple_structure(count), data,
    missing = "fiml", test = "none", h1 = FALSE, baseline = FALSE
  ))
}

polychorics <- function() {
  finish(lavaan::lavCor(data, ordered = names(data), se = "robust.sem", output = "fit"))
}

with_factors <- function(frame) {
  categorical <- grepl("^(flag|choice)", names(frame))
  frame[categorical] <- lapply(frame[categorical], factor)
  frame
}

chained_equations <- function() mice::mice(with_factors(data), m = 20, printFlag = FALSE)

joint_model <- function() {
  jomo::jomo(
    with_factors(data[names(data) != "school"]),
    clus = data$school, nburn = 500, nbetween = 100, nimp = 20, output = 0
  )
}

set.seed(1)
invisible(eval(parse(text = commandArgs(trailingOnly = TRUE))))

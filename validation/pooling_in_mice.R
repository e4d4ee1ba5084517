# The R side of pooling_in_mice.py. It runs in the folder that holds the exports.
suppressPackageStartupMessages(library(mice))
cat("mice", format(packageVersion("mice")), "and mitml", format(packageVersion("mitml")), "\n")

keep <- function(table, columns, name) {
  write.csv(setNames(as.data.frame(table), columns), paste0(name, ".csv"), row.names = FALSE)
}
keep_pooled <- function(fits, name) {
  table <- summary(pool(fits), type = "all", conf.int = TRUE)
  keep(
    table[c("estimate", "std.error", "statistic", "df", "p.value", "2.5 %", "97.5 %", "riv", "fmi")],
    c("estimate", "se", "t", "df", "p", "lower", "upper", "riv", "fmi"), name
  )
}
test_columns <- c("F", "df1", "df2", "p", "riv")

mids <- source("mice_read.R")$value
linear <- with(mids, lm(score ~ site + smoker + age))
keep_pooled(linear, "mice_linear")
keep_pooled(
  with(mids, glm(passed ~ site + score, family = binomial, epsilon = 1e-14)), "mice_logistic"
)
keep(D1(linear, with(mids, lm(score ~ smoker + age)))$result, test_columns, "mice_d1")

frames <- source("mitml_read.R")$value
linear <- with(frames, lm(score ~ site + smoker + age))
keep(
  mitml::testEstimates(linear)$estimates,
  c("estimate", "se", "t", "df", "p", "riv", "fmi"), "mitml_linear"
)
reduced <- with(frames, lm(score ~ smoker + age))
keep(mitml::testModels(linear, reduced, method = "D1")$test, test_columns, "mitml_d1")

# The R side of pooling_in_mice.py. It runs in the folder that holds the exports.
suppressPackageStartupMessages(library(mice))
for (name in c("mice", "mitml", "lme4", "pbkrtest")) cat(name, format(packageVersion(name)), "\n")

keep <- function(table, columns, name) {
  write.csv(setNames(as.data.frame(table), columns), paste0(name, ".csv"), row.names = FALSE)
}
keep_pooled <- function(fits, name, ...) {
  table <- summary(pool(fits, ...), type = "all", conf.int = TRUE)
  keep(
    table[c("estimate", "std.error", "statistic", "df", "p.value", "2.5 %", "97.5 %", "riv", "fmi")],
    c("estimate", "se", "t", "df", "p", "lower", "upper", "riv", "fmi"), name
  )
}
keep_test <- function(result, name) keep(matrix(result, 1), c("F", "df1", "df2", "p", "riv"), name)
keep_estimates <- function(name, ...) {
  keep(mitml::testEstimates(...)$estimates, c("estimate", "se", "t", "df", "p", "riv", "fmi"), name)
}

mids <- source("mice_read.R")$value
linear <- with(mids, lm(score ~ site + smoker + age))
reduced <- with(mids, lm(score ~ smoker + age))
keep_pooled(linear, "linear")
keep_test(D1(linear, reduced)$result, "linear_d1")
keep_test(D2(linear, reduced)$result, "linear_d2")
keep_test(D2(linear, reduced, use = "likelihood")$result, "linear_d2_of_likelihoods")
r2 <- rbind(pool.r.squared(linear), pool.r.squared(linear, adjusted = TRUE))
keep(r2[, c("est", "fmi")], c("estimate", "fmi"), "linear_r2")
logistic <- with(mids, glm(passed ~ site + score, family = binomial, epsilon = 1e-14))
keep_pooled(logistic, "logistic")
keep_pooled(with(mids, nnet::multinom(site ~ score, reltol = 1e-14, trace = FALSE)), "multinomial")
keep_pooled(
  with(mids, MASS::polr(factor(grade) ~ score + smoker, Hess = TRUE, control = list(reltol = 1e-14))),
  "ordered"
)
keep_pooled(
  with(mids, survival::coxph(survival::Surv(time, passed) ~ score + age, ties = "breslow")), "cox",
  dfcom = min(sapply(complete(mids, "all"), function(frame) sum(frame$passed))) - 2
)

# mice's D3 estimates the intercept again at the pooled slopes, so this follows Meng and Rubin.
deviances <- function(fits) {
  pooled <- rowMeans(sapply(fits$analyses, coef))
  sapply(fits$analyses, function(fit) {
    c(deviance(fit), -2 * sum(dbinom(fit$y, 1, plogis(model.matrix(fit) %*% pooled), log = TRUE)))
  })
}
smaller <- with(mids, glm(passed ~ score, family = binomial, epsilon = 1e-14))
ratios <- rowMeans(deviances(smaller) - deviances(logistic))
increase <- (mids$m + 1) / (2 * (mids$m - 1)) * (ratios[1] - ratios[2])
keep(cbind(ratios[2] / (2 * (1 + increase)), increase), c("F", "riv"), "logistic_d3")
cat("mice's own D3 of the logistic models:", D3(logistic, smaller)$result, "\n")

frames <- source("mitml_read.R")$value
linear <- with(frames, lm(score ~ site + smoker + age))
reduced <- with(frames, lm(score ~ smoker + age))
keep_estimates("linear_large", linear)
keep_test(mitml::testModels(linear, reduced, method = "D1")$test, "linear_large_d1")
keep_test(mitml::testModels(linear, reduced, method = "D3")$test, "linear_d3")
keep_estimates(
  "clustered", qhat = lapply(linear, coef), df.com = 24,
  uhat = Map(function(fit, frame) sandwich::vcovCL(fit, frame$clinic, type = "HC1"), linear, frames)
)

mixed <- with(frames, lme4::lmer(gain ~ score + urban + (score | clinic)))
reduced <- with(frames, lme4::lmer(gain ~ score + (1 | clinic)))
pooled <- mitml::testEstimates(mixed, extra.pars = TRUE)
keep(c(pooled$estimates[, 1], pooled$extra.pars[c(1, 3, 2, 4), 1]), "estimate", "mixed")
keep_test(mitml::testModels(mixed, reduced, method = "D3")$test, "mixed_d3")
first <- mixed[[1]]
adjusted <- pbkrtest::vcovAdj(first)
df <- apply(diag(3), 1, function(row) pbkrtest::Lb_ddf(row, vcov(first), adjusted))
keep(df * (df + 1) / (df + 3), "df", "mixed_df")
keep(sqrt(diag(as.matrix(attr(adjusted, "W")))), "se", "mixed_variances")

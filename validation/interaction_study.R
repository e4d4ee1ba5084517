# The mice arm of interaction_study.py: every setting at its default.
suppressPackageStartupMessages(library(mice))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
set.seed(as.integer(arguments[3]))
found <- lapply(split(data[c("y", "x", "z")], data$replication), function(frame) {
  pooled <- pool(with(mice(frame, printFlag = FALSE), lm(y ~ x * z)))
  summary(pooled, conf.int = TRUE)[c("estimate", "2.5 %", "97.5 %")]
})
write.csv(do.call(rbind, found), arguments[2], row.names = FALSE)

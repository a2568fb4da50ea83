# One fit with random intercepts, in unmarked's TMB engine. The arguments are the design and the two formulas.
suppressMessages(library(unmarked))
given <- commandArgs(trailingOnly = TRUE)
catch <- read.csv("catch.csv")
for (name in intersect(names(catch), c("site", "year", "crew", "reach", "diver"))) catch[[name]] <- factor(catch[[name]])
y <- as.matrix(catch[grep("^(pass|count)[0-9]$", names(catch))])
formula <- as.formula(paste(given[2], given[3]))
fit <- function() {
  if (given[1] == "multinomial_nmixture") {
    multinomPois(formula, unmarkedFrameMPois(y, siteCovs = catch, type = "removal"), engine = "TMB")
  } else {
    pcount(formula, unmarkedFramePCount(y, siteCovs = catch), K = max(y) + 100, engine = "TMB")
  }
}
seconds <- sum(system.time(fitted <- fit())[c("user.self", "sys.self")])
cat(jsonlite::toJSON(list(seconds = seconds, log_likelihood = -fitted@negLogLike), auto_unbox = TRUE, digits = NA), "\n")

# Huggins's model with length, time and behaviour effects in VGAM.
suppressMessages(library(VGAM))
catch <- read.csv("catch.csv", colClasses = c(history = "character"))
y <- do.call(rbind, lapply(strsplit(catch$history, ""), as.integer))
fit_once <- function() vglm(y ~ length_mm, posbernoulli.tb, data = catch)
fit <- fit_once()
seconds <- median(replicate(3, sum(system.time(fit_once())[c("user.self", "sys.self")])))
found <- list(seconds = seconds, estimate = fit@extra$N.hat, log_likelihood = logLik(fit))
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = NA), "\n")

# The twelve fits with Wald intervals, and bootstrap refits of the best, in unmarked's compiled engine.
suppressMessages(library(unmarked))
catch <- read.csv("catch.csv")
formulas <- read.csv("models.csv")$detection
y <- with(catch, cbind(recaptured, marked - recaptured, captured - recaptured))
histories <- function(p) cbind(p[, 1] * p[, 2], p[, 1] * (1 - p[, 2]), (1 - p[, 1]) * p[, 2])
frame <- unmarkedFrameGMM(
  y = y, siteCovs = catch[c("width", "depth", "clarity", "log_flow")], numPrimary = 1,
  obsCovs = list(effort = as.matrix(catch[c("effort1", "effort2")])), obsToY = matrix(1, 2, 3), piFun = "histories"
)
cpu <- function(work) sum(system.time(work)[c("user.self", "sys.self")])

fits <- list()
fitting <- cpu(for (text in formulas) {
  fits[[text]] <- do.call(gmultmix, list(~1, ~1, as.formula(text), frame, mixture = "NB", engine = "C"))
  confint(fits[[text]], type = "det")
})
best <- fits[[which.min(sapply(fits, function(fit) fit@AIC))]]
chi_square <- function(fit) sum((getY(fit) - fitted(fit))^2 / fitted(fit))
refits <- 20
set.seed(1)
refitting <- cpu(parboot(best, chi_square, nsim = refits, parallel = FALSE))
cat(jsonlite::toJSON(list(fits = fitting, refit = refitting / refits), auto_unbox = TRUE, digits = NA), "\n")

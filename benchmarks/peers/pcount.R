# The three mixtures of a binomial N-mixture in unmarked's compiled engine, at its default truncation.
suppressMessages(library(unmarked))
catch <- read.csv("catch.csv")
frame <- unmarkedFramePCount(as.matrix(catch[c("dive1", "dive2", "dive3")]), catch[c("area", "depth", "velocity")])
formula <- ~ scale(depth) ~ scale(velocity) * scale(depth) + offset(log(area))
limit <- max(getY(frame)) + 100
spent <- system.time(
  fits <- lapply(c("P", "NB", "ZIP"), function(mixture) pcount(formula, frame, K = limit, mixture = mixture, engine = "C"))
)
found <- list(seconds = sum(spent[c("user.self", "sys.self")]), best = -min(sapply(fits, function(fit) fit@negLogLike)))
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = NA), "\n")

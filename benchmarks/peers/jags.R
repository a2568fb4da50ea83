# Two chains of a JAGS model, with a tenth as long again for warm-up. Data, inits and monitors come as JSON on stdin.
suppressMessages(library(rjags))
words <- commandArgs(trailingOnly = TRUE)
given <- jsonlite::fromJSON(paste(readLines(file("stdin"), warn = FALSE), collapse = ""))
iterations <- as.integer(words[2])
inits <- lapply(1:2, function(chain) c(given$inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
spent <- system.time({
  model <- jags.model(words[1], given$data, inits, n.chains = 2, n.adapt = iterations / 10, quiet = TRUE)
  chains <- coda.samples(model, given$monitors, iterations, progress.bar = "none")
})
found <- list(seconds = sum(spent[c("user.self", "sys.self")]), draws = lapply(chains, as.matrix))
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 6), "\n")

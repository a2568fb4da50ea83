# Simulates two surveys with random intercepts, fits them with unmarked's TMB engine, and writes mixed_answers.json.
# Run it here: Rscript mixed.R
suppressMessages(library(unmarked))
set.seed(2)
save_table <- function(table, name) write.csv(table, name, row.names = FALSE, quote = FALSE)

# Ten sites in six years, fished by eight crews.
removal <- expand.grid(site = factor(paste0("s", 1:10)), year = factor(paste0("y", 1:6)))
units <- nrow(removal)
removal$unit <- 1:units
removal$crew <- factor(paste0("c", sample(rep_len(1:8, units))))
removal$cover <- round(rnorm(units), 2)
left <- rpois(units, exp(3.5 + 0.4 * removal$cover + rnorm(10, 0, 0.6)[removal$site] + rnorm(6, 0, 0.4)[removal$year]))
detection <- plogis(0.2 + rnorm(8, 0, 0.5)[removal$crew])
for (pass in 1:3) {
  caught <- rbinom(units, left, detection)
  removal[[paste0("pass", pass)]] <- caught
  left <- left - caught
}
save_table(removal, "mixed_removal.csv")

# Eighty units in ten streams, counted three times by one of eight crews.
units <- 80
counts <- data.frame(
  unit = 1:units, stream = factor(paste0("s", rep(1:10, each = 8))), crew = factor(paste0("c", rep(1:8, 10))),
  cover = round(rnorm(units), 2)
)
fish <- rpois(units, exp(2 + 0.4 * counts$cover + rnorm(10, 0, 0.5)[counts$stream]))
detection <- plogis(0.5 + rnorm(8, 0, 0.6)[counts$crew])
for (dive in 1:3) counts[[paste0("dive", dive)]] <- rbinom(units, fish, detection)
save_table(counts, "mixed_counts.csv")

passes <- as.matrix(removal[c("pass1", "pass2", "pass3")])
removal_frame <- unmarkedFrameMPois(passes, removal[c("site", "year", "crew", "cover")], type = "removal")
count_frame <- unmarkedFramePCount(as.matrix(counts[c("dive1", "dive2", "dive3")]), counts[c("stream", "crew", "cover")])
tight <- list(reltol = 1e-12, maxit = 2000)
calls <- alist(
  multinomPois = multinomPois(~ (1 | crew) ~ cover + (1 | site) + (1 | year), removal_frame, engine = "TMB", control = tight),
  pcount = pcount(~ (1 | crew) ~ cover + (1 | stream), count_frame, K = 100, engine = "TMB", control = tight)
)
answers <- list()
for (name in names(calls)) {
  fit <- eval(calls[[name]])
  sds <- sigma(fit)
  answers[[name]] <- list(
    version = paste("unmarked", packageVersion("unmarked"), "with TMB", packageVersion("TMB")),
    call = deparse1(calls[[name]]), convergence = fit@opt$convergence, log_likelihood = -fit@negLogLike,
    estimate = as.list(coef(fit)), se = as.list(SE(fit)), sd = as.list(setNames(sds$sigma, sds$Groups))
  )
}
jsonlite::write_json(answers, "mixed_answers.json", auto_unbox = TRUE, digits = I(9), pretty = TRUE)

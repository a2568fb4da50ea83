# Simulates a record of sites and years and a stratified sample, and writes what lme4 and survey make of them.
library(lme4)
library(survey)
set.seed(18)

record <- expand.grid(site = 1:8, year = 2001:2012)
record <- record[runif(nrow(record)) > 0.2, ]
record$area <- round(runif(nrow(record), 50, 200))
linear <- -1.5 - 0.04 * (record$year - 2006) + rnorm(8, 0, 0.5)[record$site] + rnorm(12, 0, 0.3)[record$year - 2000]
record$fish <- rnbinom(nrow(record), mu = record$area * exp(linear), size = 20)
record$rare <- rpois(nrow(record), record$area * exp(linear - 3))
write.csv(record, "record.csv", row.names = FALSE)

record$time <- record$year - 2006
record$site_time <- ave(record$time, record$site)
slope <- function(fit) list(slope = fixef(fit)[["time"]], se = sqrt(vcov(fit)["time", "time"]))
reml <- lmer(log(fish / area) ~ time + (1 | site) + (1 | year), record)
counts <- glmer.nb(fish ~ time + site_time + offset(log(area)) + (1 | site) + (1 | year), record)
rare <- glmer(rare ~ time + site_time + offset(log(area)) + (1 | site) + (1 | year), record, poisson)
variances <- as.data.frame(VarCorr(reml))

sample <- data.frame(site = 1:24, habitat = rep(c("pool", "riffle", "run"), c(6, 10, 8)))
sample$length_m <- round(rlnorm(24, 3, 0.4), 1)
sample$fish <- rpois(24, 2 * sample$length_m * rlnorm(24, 0, 0.5))
sample$w <- round(runif(24, 3, 12), 2)
write.csv(sample, "sample.csv", row.names = FALSE)

sample$units <- c(pool = 30, riffle = 90, run = 50)[sample$habitat]
lengths <- c(pool = 700, riffle = 2000, run = 1100)
total <- function(design) {
  found <- svytotal(~fish, design)
  list(estimate = unname(coef(found)), se = c(SE(found)))
}
by_length <- function(design) {
  ratios <- svyby(~fish, ~habitat, design, svyratio, denominator = ~length_m)
  list(estimate = sum(coef(ratios) * lengths), se = sqrt(sum((SE(ratios) * lengths)^2)))
}
stratified <- svydesign(~1, strata = ~habitat, fpc = ~units, data = sample)
weighted <- svydesign(~1, strata = ~habitat, weights = ~w, fpc = ~units, data = sample)

answers <- list(
  software = sprintf("lme4 %s, survey %s", packageVersion("lme4"), packageVersion("survey")),
  lmer = c(slope(reml), setNames(as.list(variances$vcov), variances$grp)),
  fish = slope(counts),
  rare = slope(rare),
  units = total(stratified),
  size = by_length(stratified),
  weight = total(svydesign(~1, weights = ~w, data = sample)),
  stratified_weight = total(svydesign(~1, strata = ~habitat, weights = ~w, data = sample)),
  weight_and_units = total(weighted),
  weight_and_size = by_length(weighted)
)
jsonlite::write_json(answers, "population_answers.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)

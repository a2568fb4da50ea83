# Fits the simulated surveys with unmarked, VGAM and JAGS, and writes answers.json. Run it here: Rscript answers.R
suppressMessages({
  library(unmarked)
  library(VGAM)
  library(rjags)
})
version_of <- function(package) paste(package, packageVersion(package))
tight <- list(reltol = 1e-14, maxit = 2000)
answers <- list()

removal <- read.csv("removal.csv")
passes <- as.matrix(removal[c("pass1", "pass2", "pass3")])
counts <- read.csv("counts.csv")
removal_frame <- unmarkedFrameMPois(passes, removal[c("cover", "depth")], type = "removal")
gmm_frame <- unmarkedFrameGMM(passes, removal[c("cover", "depth")], numPrimary = 1, type = "removal")
count_frame <- unmarkedFramePCount(as.matrix(counts[c("dive1", "dive2", "dive3")]), counts[c("cover", "depth")])

# K, where unmarked ends its sum over abundance, is far enough out to make no difference.
calls <- alist(
  multinomPois = multinomPois(~depth ~ cover, removal_frame, control = tight),
  gmultmix_NB = gmultmix(~cover, ~1, ~depth, gmm_frame, mixture = "NB", K = 400, control = tight),
  pcount_P = pcount(~depth ~ cover, count_frame, mixture = "P", K = 200, control = tight),
  pcount_NB = pcount(~depth ~ cover, count_frame, mixture = "NB", K = 200, control = tight),
  pcount_ZIP = pcount(~depth ~ cover, count_frame, mixture = "ZIP", K = 200, control = tight)
)
for (name in names(calls)) {
  fit <- eval(calls[[name]])
  posterior <- if (name == "multinomPois") ranef(fit, K = 400) else ranef(fit)
  answers[[name]] <- list(
    version = version_of("unmarked"), call = deparse1(calls[[name]]), log_likelihood = -fit@negLogLike,
    estimate = as.list(coef(fit)), se = as.list(SE(fit)), abundance = bup(posterior)
  )
}

fish <- read.csv("histories.csv", colClasses = c(history = "character"))
y <- do.call(rbind, lapply(strsplit(fish$history, ""), as.integer))
calls <- alist(
  posbernoulli.t = vglm(y ~ length_mm, posbernoulli.t, data = fish, epsilon = 1e-8),
  posbernoulli.b = vglm(y ~ length_mm, posbernoulli.b, data = fish, epsilon = 1e-8)
)
for (name in names(calls)) {
  fit <- eval(calls[[name]])
  answers[[name]] <- list(
    version = version_of("VGAM"), call = deparse1(calls[[name]]), log_likelihood = logLik(fit),
    estimate = as.list(coef(fit)), abundance = fit@extra$N.hat, abundance_se = fit@extra$SE.N.hat
  )
}

# fishcount's priors apply to scaled covariates, so both sides scale them.
data <- list(
  y = passes, units = nrow(passes), cover = as.vector(scale(removal$cover)), depth = as.vector(scale(removal$depth))
)
inits <- lapply(1:4, function(chain) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
model <- jags.model("removal.jags", data, inits, n.chains = 4, n.adapt = 2000, quiet = TRUE)
update(model, 2000, progress.bar = "none")
call <- quote(coda.samples(model, c("beta", "alpha", "sd_unit", "total"), 25000, progress.bar = "none"))
chains <- eval(call)
draws <- as.matrix(chains)
answers$jags <- list(
  version = paste("JAGS", jags.version()), call = deparse1(call), mean = as.list(colMeans(draws)),
  sd = as.list(apply(draws, 2, sd)), ess = as.list(effectiveSize(chains))
)
jsonlite::write_json(answers, "answers.json", auto_unbox = TRUE, digits = I(9), pretty = TRUE)

# Fits tmb_peer.cpp to the files that fit_against_tmb.py wrote in the working directory, which also
# holds the template. It writes the seconds, the range and the sd.
library(TMB)
if (!file.exists(dynlib("tmb_peer"))) compile("tmb_peer.cpp", "-O2", framework = "TMBad")
dyn.load(dynlib("tmb_peer"))

names <- c("basis", "term0", "term2", "term4")
inputs <- sapply(names, function(name) as(Matrix::readMM(paste0(name, ".mtx")), "generalMatrix"))
inputs$responses <- scan("responses.txt", quiet = TRUE)
inputs$are_counts <- as.integer(commandArgs(TRUE) == "poisson")
vertices <- nrow(inputs$term0)
weights <- matrix(0, vertices, ncol(inputs$basis) / vertices)

start <- list(intercept = 0, log_kappa = 0, log_sd = 0, log_noise_sd = -1, atanh_rho = 0, weights = weights)
fixed <- list()
if (inputs$are_counts) fixed$log_noise_sd <- factor(NA)
if (ncol(weights) == 1) fixed$atanh_rho <- factor(NA)

began <- proc.time()
objective <- MakeADFun(inputs, start, fixed, random = "weights", DLL = "tmb_peer", silent = TRUE)
mode <- nlminb(objective$par, objective$fn, objective$gr)$par
variances <- sdreport(objective)$diag.cov.random
seconds <- (proc.time() - began)[["elapsed"]]
writeLines(format(c(seconds, sqrt(8) / exp(mode["log_kappa"]), exp(mode["log_sd"]))), "result.txt")

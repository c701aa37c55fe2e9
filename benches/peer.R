# Times one call of the installed R package `excursions`, on one thread.
#
#   Rscript peer.R TASK DIR
#
# Reads DIR/Q.mtx, DIR/mu.txt and, for gaussint, DIR/half_width.txt. Writes DIR/result.txt: the
# seconds, and then one line of values and one of their standard errors.
suppressMessages(library(excursions))
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[2], name)
Q <- as(Matrix::readMM(path("Q.mtx")), "CsparseMatrix")
mu <- scan(path("mu.txt"), quiet = TRUE)

excursion_function <- function(limit) {
  result <- excursions(alpha = 0.1, u = 0, mu = mu, Q = Q, type = ">", F.limit = limit,
                       n.iter = 10000, max.threads = 1)
  list(result$F, result$meta$Fe)
}
task <- switch(arguments[1],
  set = function() excursion_function(0.1),
  all = function() excursion_function(1),
  gaussint = {
    half_width <- scan(path("half_width.txt"), quiet = TRUE)
    function() {
      result <- gaussint(mu = mu, Q = Q, a = mu - half_width, b = mu + half_width,
                         n.iter = 10000, max.threads = 1)
      list(result$P, result$E)
    }
  },
  simconf = function() list(simconf(alpha = 0.05, mu = mu, Q = Q, max.threads = 1)$b, NaN)
)

# A quick call is repeated, and counts with its median time, as ours does.
set.seed(1)
times <- c()
while (length(times) < 31 && sum(times) < 6) {
  times <- c(times, system.time(result <- task())[["elapsed"]])
}
line <- function(values) paste(ifelse(is.na(values), "nan", sprintf("%.17g", values)), collapse = " ")
writeLines(c(line(median(times)), line(result[[1]]), line(result[[2]])), path("result.txt"))

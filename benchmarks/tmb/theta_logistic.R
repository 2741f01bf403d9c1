# Times the theta-logistic model in TMB, with standard errors. Prints "name value" lines.
# Usage: Rscript theta_logistic.R COMPILED_DIR OBSERVATIONS_FILE
args <- commandArgs(TRUE)
library(TMB)
dyn.load(dynlib(file.path(args[1], "theta_logistic")))
y <- scan(args[2], quiet = TRUE)

fit <- function() {
  obj <- MakeADFun(list(y = y), list(logs = c(0, 0, 6, 0, 0), x = 0 * y), random = "x",
                   DLL = "theta_logistic", silent = TRUE)
  opt <- nlminb(obj$par, obj$fn, obj$gr)
  sdreport(obj)
  opt$objective
}
cat("objective", sprintf("%.12g", fit()), "\n")
cat("fit", median(replicate(7, system.time(fit())[["elapsed"]])), "\n")

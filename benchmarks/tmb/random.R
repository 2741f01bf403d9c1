# Times a TMB model with random effects, standard errors included. Prints "name value" lines.
# Usage: Rscript random.R COMPILED_DIR NAME, where NAME.json there holds the data and parameters.
args <- commandArgs(TRUE)
library(TMB)
dyn.load(dynlib(file.path(args[1], args[2])))
given <- jsonlite::fromJSON(file.path(args[1], paste0(args[2], ".json")))
data <- lapply(given$data, function(x)
  if (is.list(x)) Matrix::sparseMatrix(x$row, x$column, x = x$value, index1 = FALSE, repr = "T") else x)

tape <- function()
  MakeADFun(data, given$start, random = given$random, DLL = args[2], silent = TRUE)
fit <- function(obj) {
  obj$env$last.par.best <- obj$env$par
  obj$env$value.best <- Inf
  limit <- function(side) as.numeric(unlist(given[[side]][unique(names(obj$par))]))
  opt <- nlminb(obj$par, obj$fn, obj$gr, lower = limit("lower"), upper = limit("upper"),
                control = list(eval.max = 5000, iter.max = 5000))
  sdreport(obj)
  opt$objective
}
once <- function(call) system.time(call())[["elapsed"]]

taping <- once(function() obj <<- tape())
first <- once(function() cat("objective", sprintf("%.12g", fit(obj)), "\n"))
# A long fit averages the noise itself.
again <- function(call) median(replicate(if (first > 5) 1 else 3, once(call)))
cat("refit", again(function() fit(obj)), "\n")
cat("fit", if (first > 5) taping + first else again(function() fit(tape())), "\n")

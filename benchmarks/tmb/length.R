# The length model in TMB, with its default settings. Prints "name value" lines.
# Usage: Rscript length.R COMPILED_DIR DATA_DIR once|repeated|sweep|profile
args <- commandArgs(TRUE)
library(TMB)
dyn.load(dynlib(file.path(args[1], "length")))

read_table <- function(name) {
  path <- file.path(args[2], paste0(name, ".csv"))
  if (file.exists(path)) read.csv(path) else data.frame(year = integer(), rate = numeric())
}

settings <- list(ages = 4, plus_group = 0, mean_mortality = .6, weight_a = .002257082,
                 weight_b = 2.609395004, recruitment_variance = 4, mortality_variance = .4,
                 min_sigma = .2, length_first_guess = 10.6)
bounded <- function(start, lower, upper) list(start = start, lower = lower, upper = upper)
scalars <- list(log_recruitment = bounded(7, -Inf, Inf), length_first = bounded(10.6, 5, 16),
                length_last = bounded(21, 16, 30), rho = bounded(.7, .2, .99),
                length_sd = bounded(1.5, .3, 4), length_sd_slope = bounded(.1, 0, 2),
                selectivity_slope = bounded(.6, .05, 5), selectivity_50 = bounded(16, 8, 30))

landings <- read_table("catch"); survey <- read_table("survey")
rate <- read_table("fishing_rate"); lengths <- read_table("lengths")
row_of <- function(year) year - landings$year[1]
counts <- unclass(xtabs(count ~ year + length, lengths))
samples <- lengths[!duplicated(lengths$year), ]
size <- if (is.null(samples$sample_size)) rowSums(counts) else samples$sample_size
mid <- sort(unique(lengths$length)); half <- diff(mid)[1] / 2
months <- sort(unique(samples$month))
data <- c(settings, list(
  landings = landings$catch, survey_row = row_of(survey$year), survey = survey$index,
  rate_row = row_of(rate$year), rate = rate$rate, sample_row = row_of(samples$year),
  sample_time = match(samples$month, months) - 1, times = (months - .5) / 12,
  edges = c(mid - half, max(mid) + half), observed = counts / rowSums(counts), tau2 = pmin(size, 400)))
free <- rep(0, nrow(landings) - 1)

minimise <- function(start, early, map = list()) {
  obj <- MakeADFun(c(data, early = early), start, map = map, DLL = "length", silent = TRUE)
  limit <- function(side, none)
    sapply(names(obj$par), function(n) if (is.null(scalars[[n]])) none else scalars[[n]][[side]])
  opt <- nlminb(obj$par, obj$fn, obj$gr, lower = limit("lower", -Inf), upper = limit("upper", Inf),
                control = list(eval.max = 5000, iter.max = 5000))
  list(obj = obj, opt = opt)
}
seconds <- function(expr) system.time(expr)[["elapsed"]]

fit <- function() {
  start <- c(lapply(scalars, `[[`, "start"), list(w_free = free, nu_free = free))
  first <- minimise(start, 1, list(selectivity_slope = factor(NA), nu_free = factor(free * NA)))
  minimise(first$obj$env$parList(first$opt$par), 0)
}
say <- function(name, value) cat(name, sprintf("%.12g", value), "\n")

if (args[3] == "sweep") {
  objectives <- c()
  say("sweep", seconds(for (w in seq(.8, 8, length = 10)) for (m in seq(.1, 1, length = 10)) {
    data$recruitment_variance <- w
    data$mortality_variance <- m
    objectives <- c(objectives, fit()$opt$objective)
  }))
  say("objective", mean(objectives))
  quit()
}

final <- fit()
x <- final$opt$par
report <- sdreport(final$obj, x)
say("objective", final$opt$objective)
if (args[3] == "repeated") {
  say("fit", median(replicate(3, seconds(fit()))))
  say("errors", median(replicate(3, seconds(sdreport(final$obj, x)))))
  say("gradient", seconds(for (i in 1:1000) final$obj$gr(x + i * 1e-12)) / 1000)
}
if (args[3] == "profile") {
  say("profile", seconds(for (name in c("log_recruitment", "selectivity_50"))
    tmbprofile(final$obj, name, trace = FALSE)))
}

# The length model in TMB, with its default settings. Prints "name value" lines.
# Usage: Rscript length.R COMPILED_DIR DATA_DIR once|repeated|sweep|profile|random
args <- commandArgs(TRUE)
library(TMB)
dyn.load(dynlib(file.path(args[1], "length")))

read_table <- function(name) {
  path <- file.path(args[2], paste0(name, ".csv"))
  if (file.exists(path)) read.csv(path) else data.frame(year = integer(), rate = numeric())
}

settings <- list(ages = 4, plus_group = 0, mean_mortality = .6, weight_a = .002257082,
                 weight_b = 2.609395004, variances = c(4, .4), min_sigma = .2,
                 length_first_guess = 10.6)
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

random <- args[3] == "random"
start <- c(lapply(scalars, `[[`, "start"),
           list(w_free = free, nu_free = free,
                log_process_sd = if (random) log(settings$variances / 2) / 2 else numeric()))
scalars$log_process_sd <- bounded(NA, -5, 2)

# Each phase is taped once, and every later fit reuses the tapes.
tape <- function(early, map, effects)
  MakeADFun(c(data, early = early), start, map = map, random = if (random) effects,
            DLL = "length", silent = TRUE)
held <- lapply(start[c("selectivity_slope", "nu_free", if (random) "log_process_sd")],
               function(value) factor(value * NA))
first <- tape(1, held, "w_free")
last <- tape(0, list(), c("w_free", "nu_free"))

minimise <- function(obj, from) {
  limit <- function(side, none)
    sapply(names(obj$par), function(n) if (is.null(scalars[[n]])) none else scalars[[n]][[side]])
  obj$env$last.par.best <- obj$env$par
  obj$env$value.best <- Inf
  nlminb(from, obj$fn, obj$gr, lower = limit("lower", -Inf), upper = limit("upper", Inf),
         control = list(eval.max = 5000, iter.max = 5000))
}
fit <- function() {
  from <- last$par
  from[!names(from) %in% names(held)] <- minimise(first, first$par)$par
  opt <- minimise(last, from)
  sdreport(last, opt$par)
  opt
}
seconds <- function(expr) system.time(expr)[["elapsed"]]
say <- function(name, value) cat(name, sprintf("%.12g", value), "\n")
on_both_cores <- function(items, work) parallel::mclapply(items, work, mc.cores = 2)

time <- seconds(final <- fit())
if (args[3] == "sweep") {
  grid <- expand.grid(seq(.8, 8, length = 10), seq(.1, 1, length = 10))
  say("sweep", seconds(objectives <- on_both_cores(seq_len(nrow(grid)), function(row) {
    last$env$data$variances <- as.numeric(grid[row, ])
    minimise(last, final$par)$objective
  })))
  final$objective <- mean(unlist(objectives))
}
say("objective", final$objective)
if (random) say("fit", min(time, seconds(fit())))
if (args[3] == "repeated") {
  say("fit", median(replicate(3, seconds(fit()))))
  say("gradient", seconds(for (i in 1:1000) last$gr(final$par + i * 1e-12)) / 1000)
}
if (args[3] == "profile") {
  say("profile", seconds(on_both_cores(c("log_recruitment", "selectivity_50"),
                                       function(name) tmbprofile(last, name, trace = FALSE))))
}

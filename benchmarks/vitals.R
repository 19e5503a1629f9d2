# Refits with Hessians by TMB. Prints, for each setting, its name, seconds a refit and results.
suppressMessages({ library(TMB); library(jsonlite) })
setwd(commandArgs(TRUE)[1])
problem <- fromJSON("problem.json")
invisible(compile("vitals.cpp", flags = "-O2", framework = "TMBad"))
dyn.load(dynlib("vitals"))
model <- MakeADFun(problem$data, list(coefficients = problem$start), DLL = "vitals", silent = TRUE)

# Like natality's refits, these begin at the fit, in coordinates where its covariance is one.
root <- t(chol(problem$covariance))
point <- function(x) drop(problem$start + root %*% x)
value <- function(x) model$fn(point(x))
gradient <- function(x) drop(model$gr(point(x)) %*% root)
origin <- 0 * problem$start
searches <- list(
  nlminb = function() nlminb(origin, value, gradient)$par,
  BFGS = function() optim(origin, value, gradient, method = "BFGS", control = list(reltol = 1e-11))$par
)
hessians <- list(exact = model$he, differences = function(x) optimHess(x, model$fn, model$gr))

settings <- list()
for (search in names(searches)) for (hessian in names(hessians)) {
  refit <- function(count) {
    model$env$data$count <- count
    best <- point(searches[[search]]())
    c(-model$fn(best), sqrt(abs(diag(solve(hessians[[hessian]](best), tol = 0)))))
  }
  refit(problem$counts[1, ])
  times <- replicate(2, system.time(results <<- apply(problem$counts, 1, refit))[["user.self"]])
  settings[[paste(search, hessian, sep = ", ")]] <-
    list(seconds = unbox(min(times) / nrow(problem$counts)), results = t(results))
}
write_json(settings, "results.json", digits = NA)

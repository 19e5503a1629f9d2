# Writes model_matrices.json: R's design matrix for each formula, on a small invented table.
# Run `Rscript tests/peers/model_matrices.R` from the project's folder. The tests do not need R.
library(splines)
set.seed(1)
size <- 12
data <- data.frame(
  yspb = sample(rep(1:6, 2)), x = round(runif(size, 1, 9), 1), T = round(rnorm(size, 15, 3), 1),
  area = rep(c("north", "south"), 6), pod = rep(c("J", "K", "L"), each = 4)
)
formulas <- c(
  "yspb + I(yspb^2)", "area * pod", "yspb * area * x", "(yspb + area + x)^2", "area/pod",
  "area/yspb", "area * pod - area:pod", "area:pod", "area + pod:area", "pod:yspb + yspb",
  "yspb:area + yspb:pod", "yspb:x + yspb:area", "area:pod + area:yspb", "x + area:x + area:pod:x",
  "0 + area + pod", "area + pod - 1", "0 + yspb + pod", "0 + area:pod", "0 + yspb:area + pod",
  "0 + yspb + yspb:area", "0 + yspb:area + yspb:pod", "0 + x:area + yspb + yspb:pod",
  "(area + pod):yspb", "scale(x)", "scale(x, center = 5, scale = 2)", "scale(x, 5)",
  "scale(x, center = FALSE)", "scale(x, scale = FALSE)", "scale(x, 1, 1)", "scale(x, 0, 10)",
  "poly(x, 3)", "poly(x, degree = 2):area", "poly(x, 2, raw = TRUE)", "ns(x, 3)",
  "ns(log(x), df = 4)", "ns(x, knots = c(3, 6))", "ns(x, 3, Boundary.knots = c(2, 8))", "bs(x, 5)",
  "bs(x, df = 4, degree = 2)", "bs(x, knots = 5, Boundary.knots = c(0, 10))", "factor(yspb)",
  "as.factor(yspb) + area", "I(x > 4) * yspb", "I(x > 4 & area == \"north\")", "log(x, 2)",
  "log(x, base = 10) + sqrt(x) + exp(-x)", "pmin(yspb, 3) + pmax(x, 4)", "I(-x^2/2)",
  "I(pod %in% c(\"J\", \"L\"))", "ifelse(x > 4, x, 0)", "ifelse(x > 4, \"big\", \"small\")",
  "as.numeric(x > 4)", "T + scale(T)"
)
# Without the column called T, R reads T as TRUE.
switches <- c("poly(x, 2, raw = T)", "poly(x, 2, raw = F)", "scale(x, center = T, scale = F)")

pin <- function(text, data) {
  design <- model.matrix(as.formula(paste("~", text)), data)
  entry <- list(names = colnames(design), columns = signif(t(unname(design[, , drop = FALSE])), 9))
  paste0(jsonlite::toJSON(jsonlite::unbox(text)), ": ", jsonlite::toJSON(entry, digits = NA))
}
lines <- c(sapply(formulas, pin, data), sapply(switches, pin, data[names(data) != "T"]))
writeLines(c(
  sprintf('{"R": "%s",', getRversion()),
  sprintf('"data": %s,', jsonlite::toJSON(data, dataframe = "columns")),
  '"formulas": {', paste(lines, collapse = ",\n"), "}}"
), "tests/peers/model_matrices.json")

# Writes the invented files of this folder. Run it here: Rscript make.R
Sys.setlocale("LC_CTYPE", "C.UTF-8")
Sys.setenv(TZ = "Europe/Prague")
kinds <- data.frame(
  id = c("007", NA, "V\u011bra"),
  latin = iconv(c("Zo\u00eb", "a", "b"), "UTF-8", "latin1"),
  pod = factor(c("K", NA, "J")),
  rank = factor(c("low", "high", "low"), c("low", "high"), ordered = TRUE),
  calves = c(2L, NA, 0L),
  mass = c(0.1 + 0.2, NA, 1e6),
  seen = c(TRUE, NA, FALSE),
  born = as.Date(c("1968-02-29", NA, "2001-01-01")),
  zoned = as.POSIXct(c("2001-01-01 00:30", NA, "2001-06-30 23:30"), tz = "Pacific/Auckland"),
  local = as.POSIXct(c("2001-01-01", NA, "2001-07-01")),
  wait = as.difftime(c(400, NA, 730), units = "days"),
  year = 2001:2003,
  label = as.character(1:3)
)
saveRDS(kinds, "kinds.rds")
saveRDS(kinds, "kinds_version2.rds", version = 2, compress = "bzip2")
saveRDS(kinds, "kinds_ascii.rds", ascii = TRUE)
save(kinds, file = "kinds.rda", compress = "xz")

odd <- tibble::tibble(
  tag = bit64::as.integer64(c("985121012345678901", NA)),
  sightings = list(1:3, 4),
  sex = haven::labelled(c(1, 2), c(female = 1, male = 2)),
  scaled = scale(c(1, 3), scale = FALSE),
  day = data.table::as.IDate(c("2001-03-04", NA))
)
odd$clock <- as.POSIXlt(c("2001-03-04 10:00", NA))
saveRDS(dplyr::group_by(odd, tag), "tibble.rds")
saveRDS(data.table::data.table(year = c(2002, 2001), catch = c(5, 7), key = "year"), "data_table.rds")

stages <- c("calf", "adult")
projection <- matrix(c(0, 0.25, 2, 0.5), 2, dimnames = list(stages, stages))
bare <- unname(projection)
sheet <- data.frame(`2001` = 1:2, `2002` = c(2L, 0L), row.names = c("Ada", "Bea"), check.names = FALSE)
catches <- ts(c(40, 55, 30), start = 1990)
study <- list(site = "north", sheet = sheet)
model <- lm(dist ~ speed, cars[1:4, ])
helper <- compiler::cmpfun(function(x) x + 1)
save(projection, bare, sheet, catches, study, model, helper, file = "workspace.RData")
save(sheet, stages, model, file = "one_table.RData")
saveRDS(helper, "function.rds")

# A glm holds byte code and whole environments, and a reference class holds more.
herd <- data.frame(
  female = rep(c("a", "b", "c", "d"), each = 8), year = 2001:2008,
  birth = c(1, 0, 1, 0, 0, 1, 0, 1, 1, 0, 0, 1, 0, 1, 0, 1),
  rank = factor(rep(c("high", "low"), each = 16), c("unused", "low", "high"))
)[-c(8, 16), ]
fit <- glm(birth ~ rank, binomial, herd)
best <- optim(1:2, function(x) sum(x^2), hessian = TRUE)
bytes <- as.raw(1:3)
save(fit, best, bytes, herd, file = "fitted.RData", compress = "xz")

days <- c("2001-01-15", "2001-07-01", "2002-12-31")
unzoned <- function(time, zone) .POSIXct(as.numeric(as.POSIXct(paste(days, time), tz = zone)))
zones <- c("UTC", "Europe/London", "Europe/Prague", "America/New_York", "Pacific/Auckland")
times <- c(lapply(zones, unzoned, time = "12:00"), lapply(c(zones, "Asia/Tokyo"), unzoned, time = "00:00"))
saveRDS(as.data.frame(times, col.names = c(paste("noon", zones), zones, "Tokyo")), "times.rds")

seasons <- c("spring", "summer", "autumn")
saveRDS(data.frame(period = factor(rep(seasons, 2), seasons), young = 1:6, adults = 20), "census.rds")

# Writes one data set in each class, beside the CSV that R makes of the same values.
suppressMessages({library(zoo); library(xts); library(bit64); library(Matrix); library(timeSeries)})
set.seed(1)
n <- 12
days <- as.Date("2021-03-22") + 2 * (1:n)
hours <- as.POSIXct("2021-03-27 20:00", tz = "Europe/Berlin") + 3600 * (1:n)
frame <- function(m, change = identity) {
  d <- as.data.frame(m)
  d[] <- lapply(d, change)
  d
}
holding <- function(m, column) {
  d <- as.data.frame(m)
  d$when <- column
  d
}
sparse <- function(m, form) as(Matrix(m, sparse = TRUE), form)
classes <- list(
  matrix = identity, frame = frame, table = as.table, asis = I,
  text = function(m) array(as.character(m + 0), dim(m), dimnames(m)),
  tibble = function(m) tibble::as_tibble(frame(m)),
  nested = function(m) list(fit = list(data = m, note = "text")),
  environment = function(m) list2env(list(data = m)),
  inner_matrix = function(m) data.frame(block = I(m)),
  inner_frame = function(m) replace(data.frame(row.names = 1:n), "block", list(frame(m))),
  annual = function(m) ts(m, start = 1990),
  quarterly = function(m) ts(m, start = c(1990, 3), frequency = 4),
  monthly = function(m) ts(m, start = c(1990, 3), frequency = 12),
  weekly = function(m) ts(m, start = 1990, frequency = 365.25 / 7),
  zoo = function(m) zoo(m, days), zoo_counted = zoo,
  zoo_hours = function(m) zoo(m, hours),
  zoo_months = function(m) zoo(m, as.yearmon(2000 + 1:n / 12)),
  zooreg = function(m) zooreg(m, start = 2000, frequency = 4),
  xts = function(m) xts(m, days), xts_hours = function(m) xts(m, hours),
  xts_quarters = function(m) xts(m, as.yearqtr(2000 + 1:n / 4)),
  timeSeries = function(m) timeSeries(m + 0, days),
  date = function(m) holding(m, days), posixct = function(m) holding(m, hours),
  posixlt = function(m) holding(m, as.POSIXlt(hours)),
  yearmon = function(m) holding(m, as.yearmon(2000 + 1:n / 12)),
  difftime = function(m) frame(m, function(v) as.difftime(v + 0, units = "days")),
  labelled = function(m) frame(m, function(v) haven::labelled(v + 0, c(rare = 1000))),
  tagged_na = function(m) frame(m, function(v) replace(v + 0, is.na(v), haven::tagged_na("a"))),
  na_values = function(m) frame(m, function(v) {
    haven::labelled_spss(replace(v + 0L, is.na(v), -99L), c(skipped = -99L), na_values = -99L)
  }),
  na_range = function(m) frame(m, function(v) {
    haven::labelled_spss(replace(v + 0, is.na(v), 998), na_range = c(990, Inf))
  }),
  dense = function(m) Matrix(m, sparse = FALSE),
  by_column = function(m) sparse(m, "CsparseMatrix"),
  by_row = function(m) sparse(m, "RsparseMatrix"),
  triplets = function(m) sparse(m, "TsparseMatrix")
)
write <- function(name, object, values) {
  saveRDS(object, paste0(name, ".rds"))
  write.csv(values + 0, paste0(name, ".csv"), row.names = FALSE)
}
dir.create("same")
for (storage in c("double", "integer", "logical")) for (gaps in 0:1) for (named in 0:1) {
  m <- matrix(round(rnorm(3 * n), 3), n)
  m <- switch(storage, double = m, integer = array(as.integer(2 * m), dim(m)), logical = m > 0)
  if (gaps) m[c(1, 17, 36)] <- NA
  if (named) dimnames(m) <- list(paste0("s", 1:n), c("a", "b", "c"))
  made <- lapply(classes, function(make) make(m))
  if (storage == "integer") made$integer64 <- frame(m, as.integer64)
  for (class in names(made)) write(paste0("same/", class, "-", storage, gaps, named), made[[class]], m)
}

square <- crossprod(matrix(round(rnorm(36), 1), 6))
shapes <- list(positive = as(square, "dpoMatrix"), diagonal = Diagonal(x = diag(square)),
               identity = Diagonal(6), pattern = as(sparse(square > 1, "CsparseMatrix"), "nMatrix"),
               repeats = spMatrix(6, 6, c(1, 1, 4), c(2, 2, 5), c(1.5, 2, 3)))
square[2, 4] <- square[4, 2] <- NA
for (side in c("U", "L")) for (kind in c("dsy", "dtr", "unit")) {
  full <- new(if (kind == "dsy") "dsyMatrix" else "dtrMatrix", x = c(square), Dim = c(6L, 6L), uplo = side)
  if (kind == "unit") full@diag <- "U"
  shapes[paste0(kind, side, 1:4)] <- list(full, pack(full), as(full, "CsparseMatrix"), as(full, "TsparseMatrix"))
}
for (shape in names(shapes)) write(paste0("same/Matrix-", shape), shapes[[shape]], as.matrix(shapes[[shape]]))

y <- matrix(round(rnorm(3 * n), 3), n, dimnames = list(NULL, c("a", "b", "c")))
write("y", y, y)
odd <- function(values, class) structure(values, class = class)
refused <- list(
  dist = dist(y), money = odd(y, c("money", "matrix")), complex = y + 1i,
  Surv = holding(y, odd(cbind(1:n, 1), "Surv")),
  list = holding(y, as.list(1:n)), raw = holding(y, as.raw(1:n)),
  ticks = structure(y, index = odd(1:n, "ticks"), class = "zoo"),
  Study = setClass("Study", representation(counts = "matrix"))(counts = y),
  pMatrix = as(c(2L, 1L, 3L), "pMatrix")
)
for (class in names(refused)) saveRDS(refused[[class]], paste0(class, ".rds"))

# The same values in two series, of which the second starts three steps later.
months <- seq(as.Date("2000-02-01"), by = "month", length.out = n) - 1
clocks <- list(
  annual = list(ts(y, 1990), zoo(y, 1990:2001)),
  counted = list(ts(y), ts(y)),
  quarterly = list(ts(y, 2000, frequency = 4), xts(y, as.yearqtr(2000 + 0:11 / 4))),
  weekly = list(ts(y, 2000, frequency = 365.25 / 7), ts(y, 2000, frequency = 365.25 / 7)),
  month_ends = list(ts(y, 2000, frequency = 12), holding(y, months)),
  days = list(timeSeries(y, days), zoo(y, days)),
  midnights = list(xts(y, as.POSIXct(format(days), tz = "Asia/Tokyo")), holding(y, days)),
  zones = list(zoo(y, hours), holding(y, as.POSIXlt(hours, tz = "America/New_York")))
)
for (name in names(clocks)) {
  later <- clocks[[name]][[2]]
  later <- if (is.ts(later)) window(later, time(later)[4]) else later[4:n, ]
  saveRDS(clocks[[name]][[1]], paste0("early-", name, ".rds"))
  saveRDS(later, paste0("late-", name, ".rds"))
}
write.csv(holding(y, format(hours))[n:1, ], "local.csv", row.names = FALSE)
saveRDS(ts(y, 2), "from_two.rds")
saveRDS(frame(y), "frame.rds")

local({
  X <- Matrix(-y)
  Y <- y
  save(X, Y, file = "mixed.RData")
})

survey <- data.frame(
  id = as.integer64("9007199254740993") + 1:n, y,
  rating = haven::labelled_spss(rep(c(1, 2, 5, 9), 3), c(low = 1, mid = 2, top = 5, none = 9), 9)
)
saveRDS(survey, "survey.rds")
haven::write_sav(survey[-1], "survey.sav")

suppressWarnings(local({
  fit <- glm(a > 0 ~ b, binomial, frame(y))
  compiled <- compiler::cmpfun(function(x, ...) for (i in x) if (i) sum(x) else stop("no"))
  long <- reformulate(paste0("v", 1:1500))
  others <- list(sum, `if`, as.raw(1:3), quote(a), 1:3e7, baseenv(), .BaseNamespaceEnv, environment(),
                 as.environment("package:stats"), rlang::new_weakref(globalenv()), refused$Study)
  Y <- y
  falling <- data.frame(k = n:1, a = sort(y[, 1]), row.names = as.character(99990 + 1:n))
  blocks <- data.frame(p = I(y), q = I(-y), row.names = letters[1:n])
  all <- c("fit", "compiled", "long", "others", "Y", "falling", "blocks")
  save(list = all, file = "binary.RData")
  save(list = all, file = "text.RData", ascii = TRUE)
  save(list = all, file = "hex.RData", ascii = NA)
  writeBin(serialize(mget(all), NULL, xdr = FALSE), "native.RData")
  rm(others)  # Version 2 would write out the long sequence, which the fit can reach.
  save(fit, Y, falling, blocks, compiled, file = "old.RData", version = 2)
}))

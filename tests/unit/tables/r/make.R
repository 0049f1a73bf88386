# Writes the synthetic R files beside it: Rscript make.R
patients <- data.frame(
  id = c("101.1", "101.10", "007"),
  arm = factor(c("40 mg", NA, "80 mg"), levels = c("80 mg", "40 mg", "Placebo")),
  age = c(34L, NA, 62L),
  visit = 1:3,
  code = as.character(c(1, NA, 3)),
  change = c(-1.5, NA, 0.1 + 0.2),
  responded = c(TRUE, NA, FALSE),
  day = as.Date(c("2024-01-03", NA, "1962-03-15")),
  dosed = as.POSIXct(c("2024-01-03 10:30:00", NA, "2024-01-04 00:00:00"), tz = "Europe/Paris"),
  stay = as.difftime(c(3, NA, 10), units = "days"),
  town = c("Li\u00e8ge", iconv("Malm\u00f6", "UTF-8", "latin1"), "NA"),
  nothing = NA
)
patients$seen <- strptime(c("2024-02-29 08:15", NA, "1969-12-31 23:00"), "%Y-%m-%d %H:%M", tz = "UTC")
patients$scaled <- scale(c(1, 2, 3))
patients$sex <- structure(c(1, 2, 1), labels = c(Male = 1, Female = 2), class = c("haven_labelled", "double"))
attr(patients$age, "label") <- "Age at baseline"

for (how in c("gzip", "bzip2", "xz")) saveRDS(patients, paste0(how, ".rds"), compress = how)
saveRDS(patients, "plain.rds", compress = FALSE, version = 2)
saveRDS(patients, "ascii.rds", ascii = TRUE, compress = FALSE)
seed <- 1
save(patients, seed, file = "one.rda")
doses <- data.frame(dose = c(10, 20), row.names = c("low", "high"))
save(patients, doses, file = "two.rda")
saveRDS(matrix(1:4, 2), "matrix.rds")
nested <- data.frame(a = 1:2)
nested$b <- list(1, 2:3)
saveRDS(nested, "nested.rds")

# Writes the synthetic R files beside it that hold more than a plain data frame. It needs haven: Rscript workspaces.R
patients <- data.frame(
  age = c(34, 51, 47, 62, 55, 42),
  town = c("Li\u00e8ge", "What? \"No\"\\n", "", NA, "two\nlines", "Li\u00e8ge"),
  responded = c(0, 1, 0, 1, 0, 1)
)

fit <- glm(responded ~ age, binomial, patients)
compiled <- compiler::cmpfun(function(x, ...) vapply(x, function(y) if (y > 1) y + 1 else -y, 0))
setClass("Dose", representation(mg = "numeric"))
dose <- new("Dose", mg = 40)
scope <- new.env()
scope$itself <- scope
delayedAssign("later", age + 1, assign.env = scope)
others <- list(
  pointer = new("externalptr"), bytes = as.raw(0:5), root = 1i, call = expression(a + b), builtin = sum, special = `if`,
  namespace = asNamespace("stats"), package = as.environment("package:stats"), counting = 1:1e9,
  long = as.formula(paste("y ~", paste0("x", 1:1500, collapse = " + ")))
)
# The table comes last, so that it is reached only by walking through all the rest.
everything <- c("fit", "compiled", "dose", "scope", "others", "patients")
suppressWarnings({
  save(list = everything, file = "workspace.rda", compress = "xz")
  save(list = everything, file = "workspace_ascii.rda", ascii = TRUE, compress = "xz")
})

answers <- data.frame(row = 1:4)
answers$sex <- haven::labelled_spss(c("M", "F", "X", "U"), c(Male = "M", Female = "F"), na_values = c("X", "U"))
answers$grade <- haven::labelled_spss(c("A", "X", "B", "Z"), na_range = c("X", "Z"))
answers$score <- haven::labelled_spss(c(1, -9, 98, 3), na_values = -9, na_range = c(90, Inf))
answers$count <- haven::labelled_spss(c(1L, 9L, 2L, 3L), na_values = 9L)
answers$day <- as.Date(c(19725, 1e9, 19726, NA), origin = "1970-01-01")
answers$seen <- as.POSIXct(c(1704277800, 1e15, NA, NA), origin = "1970-01-01", tz = "UTC")
answers$sorted <- sort(c(4, 2, 3, 1))
saveRDS(answers, "user_missing.rds")

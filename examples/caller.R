# Upload a file or a data frame, run an analysis and print its result.
#
# From a shell, which also saves report.html:
#   Rscript caller.R URL DATA REQUEST.json
#
# From R:
#   source("caller.R")
#   fit <- doseswitch_analyze("http://127.0.0.1:8000", trials, list(
#     outcome  = list(column = "CHG"),
#     trial    = list(column = "STUDYID", target = "FLEX", source = "FIXED"),
#     arm      = list(column = "ARM", target = "Flexible dose", source = "Low dose"),
#     switched = list(column = "SWITCHFL", yes = "Y"),
#     models   = list(target_outcome = ~ YBL + AGE + SEX, source_outcome = ~ YBL + AGE + SEX + ETHNIC,
#                     selection = ~ ETHNIC + SEX + PRIOR)
#   ))
#   fit$estimates  # a data frame; the whole result is in fit$job$result
#
# In a request, write an array as list(), since c() of one value is no array: estimators = list("doubly_robust").
# An empty list() is sent as {}, as in sensitivity = list(tipping_point = list()).
#
# A key, if the service wants one, is read from DOSESWITCH_API_KEY. Set it in ~/.Renviron, not in a script.

local(for (package in c("curl", "jsonlite")) {
  if (!requireNamespace(package, quietly = TRUE)) {
    stop(sprintf('The package %s is needed: install.packages("%s")', package, package), call. = FALSE)
  }
})

# `data` is a path or a data frame, `request` a path or a list, and `report` a path to save the report at.
# `upload` holds upload options, such as list(missing = "AGE:999", day_first = "true").
doseswitch_analyze <- function(url, data, request, report = NULL, upload = list()) {
  ask <- function(path, body = NULL) doseswitch_parse(doseswitch_call(url, path, body))
  read <- function(path) readBin(normalizePath(path, mustWork = TRUE), "raw", file.size(path))

  request <- if (is.character(request)) doseswitch_parse(read(request)) else doseswitch_plain(request)
  if (is.data.frame(data)) {
    # Unlike CSV, an rds file keeps every digit, the types and the labels.
    path <- tempfile(fileext = ".rds")
    on.exit(unlink(path))
    saveRDS(as.data.frame(data), path)
    data <- path
  }
  query <- paste(names(upload), curl::curl_escape(as.character(upload)), sep = "=", collapse = "&")
  dataset <- ask(paste0("/v1/datasets?", query), read(data))
  for (note in dataset$notes) cat("Note: ", note, "\n", sep = "")

  request$dataset <- dataset$id
  # Left to itself, jsonlite would round to 4 decimals (NA keeps 15 digits), and write NULL as {}.
  json <- jsonlite::toJSON(request, auto_unbox = TRUE, digits = NA, null = "null", na = "null")
  job <- ask("/v1/analyses", charToRaw(enc2utf8(json)))
  while (job$status %in% c("queued", "running")) job <- ask(paste0("/v1/analyses/", job$id))
  if (job$status == "cancelled") doseswitch_stop(list(code = "cancelled", detail = "The job was cancelled."))
  if (job$status == "failed") doseswitch_stop(job$error)

  number <- function(x) if (is.null(x)) NA_real_ else x
  estimates <- do.call(rbind, lapply(job$result$estimates, function(e) {
    data.frame(estimate = number(e$estimate), std_error = number(e$std_error),
               lower = number(e$ci$lower), upper = number(e$ci$upper), p_value = number(e$p_value))
  }))
  print(estimates, digits = 4)
  for (name in names(job$result$unavailable)) {
    cat("No ", name, " estimate: ", job$result$unavailable[[name]]$detail, "\n", sep = "")
  }
  for (w in job$result$warnings) cat("Warning (", w$code, "): ", w$message, "\n", sep = "")

  if (!is.null(report)) writeBin(doseswitch_call(url, paste0("/v1/analyses/", job$id, "/report")), report)
  invisible(list(estimates = estimates, job = job, dataset = dataset))
}

# A GET, or with a body a POST. Returns the answer's bytes.
doseswitch_call <- function(url, path, body = NULL) {
  handle <- curl::new_handle(followlocation = FALSE)
  headers <- list(Prefer = "wait=30")
  key <- Sys.getenv("DOSESWITCH_API_KEY")
  if (nzchar(key)) headers$Authorization <- paste("Bearer", key)
  if (!is.null(body)) {
    curl::handle_setopt(handle, postfieldsize = length(body), postfields = body)
    # With this key, a repeated POST makes no second job. Unlike sample(), tempfile() ignores set.seed().
    headers$`Idempotency-Key` <- paste0(format(Sys.time(), "%Y%m%d%H%M%OS6"), basename(tempfile("-")))
  }
  curl::handle_setheaders(handle, .list = headers)

  # A job outlives a restart of the service, so try again while that is away or busy.
  for (pause in c(0, 1, 2, 4, 8, 15, 30)) {
    if (pause > 0) message("The service is away or busy. Trying again in ", pause, " s.")
    Sys.sleep(pause)
    answer <- tryCatch(curl::curl_fetch_memory(paste0(sub("/+$", "", url), path), handle), error = identity)
    if (!inherits(answer, "error") && !answer$status_code %in% c(429, 502, 503, 504)) break
    if (inherits(answer, "error") && startsWith(path, "/v1/datasets")) break  # the first call: a wrong URL?
  }
  if (inherits(answer, "error")) stop("No answer from ", url, ": ", conditionMessage(answer), call. = FALSE)
  if (answer$status_code < 300) return(answer$content)
  if (!identical(answer$type, "application/problem+json")) {
    stop("The answer was HTTP ", answer$status_code, ", and not from doseswitch. Check the URL.", call. = FALSE)
  }
  doseswitch_stop(doseswitch_parse(answer$content))
}

# To go on after a refusal: tryCatch(doseswitch_analyze(...), doseswitch_error = function(e) e$code)
doseswitch_stop <- function(problem) {
  problems <- if (length(problem$errors) > 1) problem$errors else list(problem)
  lines <- vapply(problems, function(p) paste0(p$code, ": ", p$detail), "")
  stop(errorCondition(paste(lines, collapse = "\n"), code = problem$code, detail = problem$detail,
                      class = "doseswitch_error"))
}

# Arrays stay lists, so that one of a single element is still an array when it is sent back.
doseswitch_parse <- function(bytes) {
  text <- rawToChar(bytes)
  Encoding(text) <- "UTF-8"
  jsonlite::parse_json(text, simplifyVector = FALSE)
}

# In a request written in R, a formula becomes text, and list() becomes {} rather than [].
doseswitch_plain <- function(x) {
  if (inherits(x, "formula")) return(deparse1(x))
  if (!is.list(x)) return(x)
  if (length(x) == 0) structure(list(), names = character()) else lapply(x, doseswitch_plain)
}

if (sys.nframe() == 0) {  # run by Rscript, not by source()
  arguments <- commandArgs(trailingOnly = TRUE)
  if (length(arguments) != 3) stop("Usage: Rscript caller.R URL DATA REQUEST.json", call. = FALSE)
  doseswitch_analyze(arguments[1], arguments[2], arguments[3], report = "report.html")
}

# Answer Python's requests until it closes the pipe. r_session.py is the other end.

files <- new.env()  # The user's files, by key.

serve <- function() {
  options(keep.source = TRUE)
  repeat {
    # Opened for each message, since the user's code may call closeAllConnections().
    pipe <- file("/dev/fd/3", "rb", raw = TRUE)
    request <- tryCatch(unserialize(pipe), error = function(e) quit("no", 1))
    close(pipe)
    reply <- serialize(answer(request), NULL, xdr = FALSE, version = 2)
    pipe <- file("/dev/fd/4", "wb", raw = TRUE)
    writeBin(as.double(length(reply)), pipe)
    writeBin(reply, pipe)
    close(pipe)
  }
}

answer <- function(request) {
  warned <- list()
  stack <- NULL
  note_warning <- function(w) {
    if (getOption("warn") < 2) {  # Otherwise the user has asked for an error.
      warned[[length(warned) + 1]] <<- paste(conditionMessage(w), collapse = " ")
      tryInvokeRestart("muffleWarning")
    }
  }
  failure <- NULL
  fail <- function(e) {
    failure <<- export(list(
      message = paste(conditionMessage(e), collapse = " "),
      call = if (!is.null(conditionCall(e))) deparse(conditionCall(e), nlines = 1),
      classes = as.list(class(e)),
      package = if (inherits(e, "packageNotFoundError")) e$package,
      stack = stack
    ))
    NULL
  }
  value <- tryCatch(
    withCallingHandlers(
      export(perform(request), top = TRUE),
      warning = note_warning,
      error = function(e) stack <<- user_stack()
    ),
    error = fail,
    NotApplicable = fail
  )
  list(value, failure, warned)
}

# Not do.call(), with which the traceback after a crash would print all the data.
perform <- function(r) {
  switch(r[[1]],
    call_function = call_function(r[[2]], r[[3]], r[[4]], r[[5]], r[[6]]),
    load_file = load_file(r[[2]], r[[3]], r[[4]]),
    absent_packages = absent_packages(r[[2]]),
    list_functions = list_functions(r[[2]]),
    list_statements = list_statements(r[[2]], r[[3]])
  )
}

# The lines of the user's files that are running, outermost first.
user_stack <- function() {
  calls <- sys.calls()
  frames <- list()
  for (i in seq_along(calls)[-1]) {
    place <- attr(calls[[i]], "srcref")
    # A body without braces has no lines of its own.
    if (is.null(place)) place <- attr(sys.function(i - 1), "srcref")
    file <- attr(place, "srcfile")
    if (is.null(file$lines) || !file.exists(file$filename)) next
    text <- trimws(getSrcLines(file, place[1], place[1]))
    frames[[length(frames) + 1]] <- list(file = file$filename, line = place[1], text = text)
  }
  unique(frames)
}

# Loading them now also keeps that time out of the first call.
absent_packages <- function(packages) {
  as.list(Filter(function(name) !requireNamespace(name, quietly = TRUE), packages))
}

load_file <- function(key, folder, name) {
  setwd(folder)
  shims <- new.env(parent = globalenv())
  home <- new.env(parent = shims)
  shims$source <- private_source(home, folder)
  set.seed(1, "Mersenne-Twister", "Inversion", "Rejection")
  # Options that one file sets, such as contrasts, must not reach the functions of another.
  before <- options()
  on.exit(options(before))
  suppressPackageStartupMessages(eval(parse_file(name, TRUE), home))
  after <- options()[names(before)]
  changed <- after[!mapply(identical, before, after) & !is.na(names(after))]
  files[[key]] <- list(home = home, folder = folder, options = changed)
  NULL
}

# A source() that defines things beside the user's function, and refuses files that are not hashed.
private_source <- function(home, folder) {
  function(file, local = FALSE, ...) {
    if (is.character(file)) {
      allowed <- paste0(normalizePath(c(folder, tempdir(), .libPaths())), "/")
      if (!any(startsWith(normalizePath(file, mustWork = FALSE), allowed))) {
        stop("cannot open file '", file, "'")
      }
    }
    if (is.logical(local)) local <- if (local) parent.frame() else home
    source(file, local = local, ...)
  }
}

call_function <- function(key, name, arguments, labels, state) {
  file <- files[[key]]
  setwd(file$folder)
  before <- options(file$options)
  on.exit(options(before))
  # The call holds symbols and not the data, which match.call() and deparse() would copy.
  values <- list2env(arguments, parent = file$home)
  symbols <- lapply(names(arguments), as.name)
  names(symbols) <- labels
  # 10403 is Mersenne-Twister, Inversion and Rejection, and 624 says that no word is yet used.
  assign(".Random.seed", c(10403L, 624L, state), envir = globalenv())
  eval(as.call(c(as.name(name), symbols)), values)
}

# A value as list(data, dim, names), with no attributes anywhere, or else the name of its class.
export <- function(value, top = FALSE) {
  if (is.null(value)) return(NULL)
  if (!top && !is.object(value) && is.numeric(value)) {  # The common case, in short.
    return(list(as.vector(value), as.vector(dim(value)), NULL))
  }
  if (isS4(value) && inherits(value, "Matrix")) value <- Matrix::as.matrix(value)
  if (is.factor(value)) value <- as.character(value)
  keys <- names(value)
  named <- !is.null(keys) && !anyNA(keys) && all(nzchar(keys)) && !anyDuplicated(keys)
  keys <- if (named) enc2utf8(as.vector(keys))
  type <- typeof(value)
  if (type == "list" && (top || !is.object(value) || inherits(value, c("data.frame", "AsIs")))) {
    if (top && !named && !is.null(names(value))) {
      stop("each element of the returned list needs a name of its own", call. = FALSE)
    }
    attributes(value) <- NULL
    return(list(lapply(value, export), NULL, keys))
  }
  if (!type %in% c("double", "integer", "logical", "character") || inherits(value, "integer64")) {
    return(as.vector(class(value)[1]))
  }
  shape <- as.vector(attr(value, "dim"))
  attributes(value) <- NULL
  if (type == "character") return(list(enc2utf8(value), shape, NULL))
  list(value, shape, if (top && is.null(shape)) keys)
}

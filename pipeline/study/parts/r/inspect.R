# Describe the user's code, for r_fingerprint.py and for a function's signature.

parse_file <- function(name, keep_lines) {
  lines <- readLines(name, warn = FALSE, encoding = "UTF-8")
  origin <- if (keep_lines) srcfilecopy(name, lines) else name
  parse(text = lines, srcfile = origin, keep.source = keep_lines, encoding = "UTF-8")
}

# Each function of a loaded file: its arguments, and their defaults as text, or NULL.
list_functions <- function(key) {
  functions <- Filter(is.function, as.list(files[[key]]$home, all.names = TRUE))
  lapply(functions, function(f) {
    defaults <- lapply(as.list(formals(args(f))), deparse, nlines = 1)
    lapply(defaults, function(text) if (nzchar(text)) text)
  })
}

list_statements <- function(folder, name) {
  setwd(folder)
  lapply(parse_file(name, FALSE), describe_statement)
}

# These find a function by a name that may be computed.
LOOKUPS <- c(
  "get", "get0", "mget", "getFunction", "match.fun", "do.call", "call", "as.name", "as.symbol",
  "parse", "str2lang", "str2expression", "source", "sys.source"
)

describe_statement <- function(statement) {
  found <- list(words = NULL, packages = NULL, guarded = NULL, sourced = NULL)
  dynamic <- FALSE
  note <- function(kind, word) found[[kind]] <<- c(found[[kind]], as.character(word))

  note_call <- function(node) {
    verb <- node[[1]]
    if (is_call_to(verb, "::")) verb <- verb[[3]]
    if (!is.name(verb) || length(node) < 2) return()
    verb <- as.character(verb)
    place <- c(which(names(node) %in% c("package", "file", "what")), 2)[1]
    literal <- is.character(node[[place]])
    word <- if (literal || is.name(node[[place]])) as.character(node[[place]]) else ""
    bare <- verb %in% c("library", "require") && !"character.only" %in% names(node)
    loads <- verb %in% c("library", "require", "loadNamespace")
    needs <- verb %in% c("::", ":::") || bare || (loads && literal)
    if (needs && nzchar(word)) note("packages", word)
    if (verb == "requireNamespace" && literal) note("guarded", word)
    if (verb %in% c("source", "sys.source") && literal) note("sourced", word)
    if (verb %in% LOOKUPS && !literal && !word %in% c("rbind", "cbind")) dynamic <<- TRUE
    passed <- as.character(Filter(is.name, as.list(node)[-1]))  # As in lapply(names, get).
    if (any(passed %in% c("source", "get", "match.fun"))) dynamic <<- TRUE
  }

  # Not deparse(), whose text changes between versions of R.
  spell <- function(node) {
    if (is.null(node)) return("NULL")
    if (is.call(node) || is.pairlist(node)) {
      if (is.call(node)) note_call(node)
      return(paste0("(", length(node), ":", paste(names(node), collapse = ","), ")"))
    }
    if (is.name(node) || (is.character(node) && !is.na(node))) {
      word <- enc2utf8(as.character(node))
      note("words", iconv(word, "UTF-8", "UTF-8", sub = "byte"))
      return(paste0(typeof(node), ":", paste(charToRaw(word), collapse = "")))
    }
    number <- if (is.complex(node)) Im(node) else as.double(node)
    text <- sprintf("%.15g", number)
    if (!is.na(number) && as.double(text) != number) text <- sprintf("%.17g", number)
    paste0(typeof(node), ":", text)
  }

  # Level by level, since a long formula is nested too deeply for recursion.
  code <- NULL
  nodes <- list(statement)
  while (length(nodes)) {
    code <- paste(c(code, vapply(nodes, spell, "")), collapse = " ")
    branches <- Filter(function(node) is.call(node) || is.pairlist(node), nodes)
    nodes <- unlist(lapply(branches, as.list), recursive = FALSE, use.names = FALSE)
  }
  plain <- is_call_to(statement, c("<-", "=")) && is.name(statement[[2]]) &&
    is_call_to(statement[[3]], "function")
  defines <- if (plain) as.character(statement[[2]])
  c(list(code = code, defines = defines, dynamic = dynamic), lapply(found, as.list))
}

is_call_to <- function(node, verbs) {
  is.call(node) && is.name(node[[1]]) && as.character(node[[1]]) %in% verbs
}

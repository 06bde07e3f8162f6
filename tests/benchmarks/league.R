# gstat's side of one round of the league. league.py writes known.csv and asked.csv, with the
# columns x, y, the variables v1, v2, ... and the covariates c1, c2, ..., and reads answer.csv.
suppressMessages({library(sp); library(gstat)})
lonlat <- commandArgs(trailingOnly = TRUE) == "lonlat"
known <- read.csv("known.csv")
asked <- read.csv("asked.csv")
variables <- grep("^v", names(known), value = TRUE)
covariates <- grep("^c", names(known), value = TRUE)

for (name in covariates) if (is.character(known[[name]])) {
  known[[name]] <- factor(known[[name]])
  asked[[name]] <- factor(asked[[name]], levels(known[[name]]))
}
spatial <- function(table) {
  coordinates(table) <- ~ x + y
  if (lonlat) proj4string(table) <- CRS("+proj=longlat +datum=WGS84")
  table
}
gather <- function(table, names = variables) {
  g <- NULL
  for (name in names) {
    own <- spatial(table[!is.na(table[[name]]), ])
    g <- gstat(g, name, reformulate(c("1", covariates), name), own)
  }
  g
}

# A nugget with the better of a spherical and an exponential structure, for the first variable.
# Where the search for a range fails, a user would keep the starting range and fit the sills.
first <- variogram(gather(known, variables[1]))
attempt <- function(kind) {
  start <- vgm(NA, kind, NA, NA)
  model <- try(suppressWarnings(fit.variogram(first, start)), silent = TRUE)
  failed <- inherits(model, "try-error") || attr(model, "singular") || any(model$range < 0)
  if (failed) suppressWarnings(fit.variogram(first, start, fit.ranges = FALSE)) else model
}
models <- lapply(c("Sph", "Exp"), attempt)
model <- models[[which.min(sapply(models, attr, "SSErr"))]]

if (length(variables) == 1) {
  g <- gstat(gather(known), variables, model = model)
} else {
  # Cross-variograms need shared sites. The manual of fit.lmc suggests the factor 1.01.
  shared <- variogram(gather(known[complete.cases(known), ]))
  model$psill <- c(1, 1)
  g <- suppressWarnings(fit.lmc(shared, gather(known), model, correct.diagonal = 1.01))
}
answer <- predict(g, spatial(asked), debug.level = 0)@data
write.csv(answer[c(paste0(variables, ".pred"), paste0(variables, ".var"))], "answer.csv", row.names = FALSE)

# Writes gstat's answers for the tests: run `Rscript tests/gstat/answers.R` from the top folder.
# The stored ones are from gstat 2.1. test_agreement.py holds the same models.
suppressMessages({library(sp); library(gstat)})

jura <- read.csv("data/jura.csv", stringsAsFactors = TRUE)
jura$Cd[jura$set == "validation"] <- NA
jura_grid <- read.csv("data/jura_grid.csv", stringsAsFactors = TRUE)
meuse <- transform(read.csv("data/meuse.csv"), ffreq = factor(ffreq))
meuse_grid <- transform(read.csv("data/meuse_grid.csv"), ffreq = factor(ffreq))

studies <- list(
  jura = list(
    data = jura, variables = c("Cd", "Ni", "Zn"), means = c(0, 2.9, 4.2), trend = "Rock",
    sites = jura_grid[seq(1, 5957, 600), ], cell = 0.2, kinds = c("Exp", "Sph"), ranges = c(0.1, 1.2),
    sills = list(c(8, 1, 1, 1, 2, 0.5, 1, 0.5, 1), c(25, 5, 9, 5, 6, 4, 9, 4, 7), c(15, 12, 8, 12, 20, 9, 8, 9, 7))
  ),
  meuse = list(
    data = meuse, variables = c("zinc", "lead"), means = c(6, 5), trend = "dist + ffreq",
    sites = meuse_grid[seq(1, 3103, 320), ], cell = 40, kinds = c("Mat", "Gau"), ranges = c(200, 700),
    sills = list(c(5, 4, 4, 6), c(35, 30, 30, 32), c(25, 20, 20, 22))
  )
)

# The sills above are in hundredths. Only the Matern reads kappa, its smoothness.
lcm <- function(s, trend = "1", means = NULL, anis = c(0, 1), axes = ~ x + y, kinds = s$kinds, nugget = "Nug") {
  g <- NULL
  p <- length(s$variables)
  for (i in 1:p) {
    name <- s$variables[i]
    own <- s$data[!is.na(s$data[[name]]), ]
    coordinates(own) <- axes
    g <- gstat(g, name, as.formula(paste0("log(", name, ") ~ ", trend)), own, beta = means[i])
  }
  for (i in 1:p) for (j in i:p) {
    sill <- sapply(s$sills, function(v) matrix(v, p)[i, j] / 100)
    model <- vgm(sill[1], nugget, 0)
    for (k in 1:2) model <- vgm(sill[k + 1], kinds[k], s$ranges[k], kappa = 1.3, anis = anis, add.to = model)
    g <- gstat(g, unique(s$variables[c(i, j)]), model = model)
  }
  g
}

answers <- NULL
keep <- function(case, variable, mean, variance) {
  answers <<- rbind(answers, data.frame(case, variable, mean = signif(mean, 10), variance = signif(variance, 10)))
}
krige_all <- function(case, g, sites, axes = ~ x + y, ...) {
  coordinates(sites) <- axes
  out <- predict(g, sites, debug.level = 0, ...)
  for (name in names(g$data)) keep(case, name, out[[paste0(name, ".pred")]], out[[paste0(name, ".var")]])
}

for (name in names(studies)) {
  s <- studies[[name]]
  block <- s$cell * expand.grid(x = c(-3, -1, 1, 3) / 8, y = c(-3, -1, 1, 3) / 8)
  krige_all(paste(name, "simple"), lcm(s, means = s$means), s$sites)
  krige_all(paste(name, "ordinary"), lcm(s), s$sites)
  krige_all(paste(name, "universal"), lcm(s, s$trend), s$sites)
  krige_all(paste(name, "block"), lcm(s), s$sites, block = block)
  krige_all(paste(name, "universal block"), lcm(s, s$trend), s$sites, block = block)
  krige_all(paste(name, "anisotropic"), lcm(s, anis = c(35, 0.5)), s$sites)
  krige_all(paste(name, "observed"), lcm(s), tail(s$data, 5))
  for (by in c("site", "value")) {
    out <- gstat.cv(lcm(s), nfold = nrow(lcm(s)$data[[1]]$data), remove.all = by == "site", verbose = FALSE, debug.level = 0)
    keep(paste(name, "leave", by), s$variables[1], out[[1]][1:20], out[[2]][1:20])
  }
}

s <- studies$meuse
krige_all("meuse stein", lcm(s, kinds = c("Ste", "Gau")), s$sites)
s$data$z <- 100 * s$data$elev
s$sites$z <- 800
krige_all("meuse volume", lcm(s, anis = c(35, 20, 10, 0.5, 0.25), axes = ~ x + y + z), s$sites, ~ x + y + z)
write.csv(answers, "tests/gstat/cokriging.csv", row.names = FALSE, quote = FALSE)

variograms <- rbind(
  data.frame(case = "meuse", variogram(lcm(studies$meuse))),
  data.frame(case = "meuse residuals", variogram(lcm(studies$meuse, "dist + ffreq"), cutoff = 990, width = 165))
)
write.csv(variograms[c("case", "id", "np", "dist", "gamma")], "tests/gstat/variograms.csv", row.names = FALSE, quote = FALSE)

zinc <- variogram(log(zinc) ~ 1, ~ x + y, meuse)
fitted <- fit.variogram(zinc, vgm(0.6, "Sph", 900, 0.05))
write.csv(fitted[c("model", "psill", "range")], "tests/gstat/least_squares.csv", row.names = FALSE, quote = FALSE)

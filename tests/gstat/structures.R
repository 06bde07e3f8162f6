# Writes gstat's cokriging with an anisotropy for each structure, for test_structures.py.
# Run `Rscript tests/gstat/structures.R` from the top folder. The stored answers are from gstat 2.1.
suppressMessages({library(sp); library(gstat)})

meuse <- transform(read.csv("data/meuse.csv"), z = 100 * elev)
meuse$lead[seq(1, 155, 3)] <- NA
sites <- transform(read.csv("data/meuse_grid.csv")[seq(1, 3103, 320), ], z = 800)
variables <- c("zinc", "lead")
sills <- list(c(5, 4, 4, 6), c(35, 30, 30, 32), c(25, 20, 20, 22))  # in hundredths

# gstat has no infinite range. Its manual makes a zonal structure from a huge one and a tiny ratio.
cases <- list(
  "plane" = list(ranges = c(300, 1200), anis = list(c(35, 0.5), c(150, 0.25))),
  "one isotropic" = list(ranges = c(300, 1200), anis = list(c(0, 1), c(150, 0.25))),
  "zonal" = list(ranges = c(300, 8e11), anis = list(c(35, 0.5), c(30, 1e-9))),
  "volume" = list(ranges = c(300, 1200), anis = list(c(35, 20, 10, 0.5, 0.25), c(150, 330, 25, 0.4, 0.1))),
  "zonal volume" = list(ranges = c(300, 2e11), anis = list(c(35, 20, 10, 0.5, 0.25), c(0, 0, 0, 1, 1e-9)))
)

answers <- NULL
for (case in names(cases)) {
  s <- cases[[case]]
  axes <- if (length(s$anis[[1]]) == 2) ~ x + y else ~ x + y + z
  g <- NULL
  for (name in variables) {
    own <- meuse[!is.na(meuse[[name]]), ]
    coordinates(own) <- axes
    g <- gstat(g, name, as.formula(paste0("log(", name, ") ~ 1")), own)
  }
  for (i in 1:2) for (j in i:2) {
    sill <- sapply(sills, function(v) matrix(v, 2)[i, j] / 100)
    model <- vgm(sill[1], "Nug", 0)
    for (k in 1:2) model <- vgm(sill[k + 1], c("Exp", "Sph")[k], s$ranges[k], anis = s$anis[[k]], add.to = model)
    g <- gstat(g, unique(variables[c(i, j)]), model = model)
  }
  targets <- sites
  coordinates(targets) <- axes
  out <- predict(g, targets, debug.level = 0)
  for (variable in variables) {
    moments <- signif(out@data[paste0(variable, c(".pred", ".var"))], 10)
    answers <- rbind(answers, data.frame(case, variable, mean = moments[[1]], variance = moments[[2]]))
  }
}
write.csv(answers, "tests/gstat/structures.csv", row.names = FALSE, quote = FALSE)

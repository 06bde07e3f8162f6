# Writes gstat's directional and robust variograms and its variogram map, for test_directions.py.
# Run `Rscript tests/gstat/directions.R` from the top folder. The stored answers are from gstat 2.1.
suppressMessages({library(sp); library(gstat)})

meuse <- read.csv("data/meuse.csv")
# gstat counts two sites of equal height as a vertical pair, so the heights are made distinct.
meuse$z <- 100 * meuse$elev + seq_len(nrow(meuse)) / 10000
metals <- function(axes = ~ x + y, trend = "1") {
  g <- NULL
  for (name in c("zinc", "lead")) {
    g <- gstat(g, name, as.formula(paste0("log(", name, ") ~ ", trend)), locations = axes, data = meuse)
  }
  g
}

cases <- list(
  "four" = variogram(metals(), alpha = c(0, 45, 90, 135), cutoff = 1200, width = 200),
  "narrow" = variogram(metals(trend = "dist"), alpha = c(30, 120), tol.hor = 10, cutoff = 1200, width = 300),
  "vertical" = variogram(metals(~ x + y + z), beta = 90, tol.ver = 30, tol.hor = 90, cutoff = 400, width = 100),
  "robust" = variogram(metals(), cressie = TRUE, cross = FALSE),
  "robust directions" = variogram(metals(), alpha = c(20, 110), cressie = TRUE, cross = FALSE, cutoff = 1200, width = 300)
)
rows <- do.call(rbind, Map(function(case, v) data.frame(case, v[c("id", "dir.hor", "np", "dist", "gamma")]), names(cases), cases))
write.csv(rows, "tests/gstat/directions.csv", row.names = FALSE, quote = FALSE)

# The coordinates are whole metres, so with an odd width no lag falls on the edge of a cell.
map <- as.data.frame(variogram(metals(), map = TRUE, cutoff = 1004, width = 251)$map)
write.csv(map, "tests/gstat/variogram_map.csv", row.names = FALSE, quote = FALSE)

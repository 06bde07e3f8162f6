# Writes figure1_draws.csv: the random numbers behind Figure 1 of Cressie & Zammit-Mangion (2016).
# Their code (bicon, vignettes/bivariate_sim.Rmd) seeds R with 50 and draws 800 standard normals.
# The first 400 make the two fields, and the rest their measurement errors.
# Run it in this folder with: Rscript figure1_draws.R

set.seed(50, kind = "Mersenne-Twister", normal.kind = "Inversion")
draws <- matrix(sprintf("%.17g", rnorm(800)), nrow = 200)
colnames(draws) <- c("field_1", "field_2", "error_1", "error_2")
write.csv(draws, "figure1_draws.csv", row.names = FALSE, quote = FALSE)

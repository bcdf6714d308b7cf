# Kriges one surface of a sitemap run again with gstat, and writes its median as a GeoTIFF.
#   Rscript repeat_in_gstat.R OUTPUT_FOLDER GROUP again.tif
suppressMessages({library(gstat); library(stars)})
given <- commandArgs(trailingOnly = TRUE)
rows <- function(name) {
  table <- read.csv(file.path(given[1], "tables", paste0(name, ".csv")), fileEncoding = "UTF-8-BOM")
  table[table$contaminant == given[2], ]
}
raster <- function(name) read_stars(file.path(given[1], "rasters", paste0(name, ".tif")), proxy = FALSE)
points <- rows("kriged_points")
fit <- rows("variograms")
if (nrow(fit) != 1 || fit$distance == "water" || any(!is.na(points$drift_1)))
  stop("This needs one variogram, a straight or channel distance, and no covariate.")
if (grepl("adjusted to pore water", rows("models")$description))
  stop("This cannot repeat the joint model of bulk scores and pore water.")

# The cells, in the coordinates that were kriged.
if (fit$distance == "channel") {
  map <- raster("channel_along")
  cells <- data.frame(coordinate_1 = c(raster("channel_across")[[1]]), coordinate_2 = c(map[[1]]))
} else {
  map <- raster(paste0(given[2], "_tu"))
  cells <- setNames(st_coordinates(map), c("coordinate_1", "coordinate_2"))
}
wet <- !is.na(c(map[[1]]))

# gstat takes a scale where sitemap gives a practical range. The nugget is in the error variances.
name <- c(exponential = "Exp", spherical = "Sph", matern = "Mat")[[fit$model]]
scale <- fit$practical_range / c(Exp = 3, Sph = 1, Mat = 4.743864518)[[name]]
model <- vgm(fit$partial_sill, name, scale, kappa = 1.5, anis = c(fit$azimuth, 1 / fit$anisotropy))
if (fit$short_sill > 0) model <- vgm(fit$short_sill, "Exp", fit$short_range / 3, add.to = model)
kriged <- krige(kriged_value ~ 1, ~ coordinate_1 + coordinate_2, points, cells[wet, ], model,
                weights = 1 / points$error_variance, debug.level = 0)$var1.pred

# Back from the kriged scale.
if (fit$transform == "normal scores") {
  scores <- rows("normal_scores")
  values <- 10^approx(scores$normal_score, scores$log10_value, kriged)$y
} else if (fit$transform == "log10") {
  values <- 10^kriged
} else {
  power <- if (fit$transform == "none") 1 else as.numeric(sub("power ", "", fit$transform))
  values <- pmax(power * kriged, 0)^(1 / power)
}
map[[1]][wet] <- values

# Around an outlier, the map has the station's own value.
if (file.exists(file.path(given[1], "tables", "held_cells.csv"))) {
  held <- rows("held_cells")
  centres <- st_coordinates(map)
  for (i in seq_len(nrow(held))) {
    cell <- which.min((centres$x - held$x[i])^2 + (centres$y - held$y[i])^2)
    if (wet[cell]) map[[1]][cell] <- held$value[i]
  }
}
write_stars(map, given[3])

"""Prediction tile by tile, from single values nearby and averages farther off."""

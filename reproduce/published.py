"""The numbers printed in Papyan, Romano, Sulam and Elad (ICCV 2017). Nothing here is measured."""

# Section 6: the setting of every experiment.
N_ATOMS = 100
ATOM_SHAPE = (11, 11)

# Section 6.1, Figures 4 and 5: learning on Fruit.
LAM = 1.0
N_TRAINING_IMAGES = 10
FIGURE4_ITERATIONS = (3, 300)
SUBSAMPLE = 0.3

# Figure 3: the strongest slices drawn for each patch.
FIGURE3_SLICES = 10

# Table 1: the dominant term of an iteration, for I images of N pixels, m atoms of n samples and
# q inner iterations.
TABLE1 = {"heide": "q I m N log(N)", "proposed": "I N n m"}

# Table 2: PSNR in dB on contrast-normalized images, as TABLE2[method][image].
TABLE2_IMAGES = (
    "Barbara",
    "Boat",
    "House",
    "Lena",
    "Peppers",
    "C.man",
    "Couple",
    "Finger",
    "Hill",
    "Man",
    "Montage",
)
_TABLE2_ROWS = {
    "heide": (11.00, 10.29, 10.18, 11.77, 9.41, 9.74, 11.99, 15.55, 10.37, 11.60, 15.11),
    "proposed": (11.67, 10.33, 10.56, 11.92, 9.18, 9.95, 12.25, 16.04, 10.66, 11.84, 15.40),
    "image_specific": (15.20, 11.60, 11.77, 12.35, 11.45, 10.68, 12.41, 16.07, 10.90, 11.71, 15.67),
}
TABLE2 = {name: dict(zip(TABLE2_IMAGES, row, strict=True)) for name, row in _TABLE2_ROWS.items()}

# Figure 6: PSNR in dB on a crop of Barbara, whose position the paper does not give.
FIGURE6 = {"heide": 5.22, "proposed": 6.24, "image_specific": 12.65}

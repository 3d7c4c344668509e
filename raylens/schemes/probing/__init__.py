"""The stage `probe`: hearing a few beams in each pilot slot, and inferring the others from them."""

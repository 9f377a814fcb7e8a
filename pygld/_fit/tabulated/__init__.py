"""The fit of tabulated kernels, by the methods Newton, IMRV and Volterra."""

"""A Kalman filter and smoother for any process that can advance and predict its readings."""

"""Neural posterior estimation, with the sbi library."""

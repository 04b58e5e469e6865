"""The benchmark suite and scripts. As a package, it cannot be hidden by an installed one."""

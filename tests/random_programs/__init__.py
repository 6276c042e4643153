"""Random programs over the accepted language, compared with differences in mpmath."""

"""A rank-adaptive low-rank solver of the Vlasov–Poisson and Vlasov–BGK equations."""

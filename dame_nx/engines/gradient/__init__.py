"""Hamiltonian and Langevin moves on lists of pairs, with the latent values integrated out."""

"""The spectrum of given couplings, on given wave vectors."""

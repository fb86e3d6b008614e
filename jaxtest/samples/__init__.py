"""Samples from one time: their prevalence, bias, regression and latent classes, and planning them.

A number such as (4.4) in this folder is that of an equation in Böttcher, D'Orsogna and Chou (2021).
"""

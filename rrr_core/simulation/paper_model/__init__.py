"""The paper's model, which is one generator among others, and the fastest."""

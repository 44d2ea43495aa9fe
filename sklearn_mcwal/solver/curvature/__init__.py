"""Models of the second-order terms in Φ's Hessian: Σ rᵢ∇²rᵢ and Σ πᵢ∇²cᵢ (notes, 1.3)."""

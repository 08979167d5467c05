"""Numerical methods. Nothing in this package knows any finance.

Every price comes from Riccati equations and the linear system that they drive. Which integrator:

    affine        Explicit and adaptive, for a few moments to a relative tolerance: strikes, bonds
                  and `forward_mgf`. It steps by `magnus` and `expm`. `adjoint` is its reverse mode.
    stiff         Implicit, for hundreds of complex frequencies at once, where some regimes decay
                  thousands of times faster than others: options, and continuous realised variance.
    riccati       The scalar equations inside both, by diffrax or in closed form. Its `flow` also
                  gives their integral, for one sampling period of realised variance.

Which inversion takes a transform back to a price:

    oscillatory   Fourier integrals on panels, at any strike: Europeans and the VIX.
    laplace       A variable that is not negative, from a few dozen values of its Laplace
                  transform: caps, square roots and options on realised variance.

And the rest:

    algebra       Number systems in which one solver gives a value, or a second difference.
    summation     The sum of a smooth term over thousands of dates, from a few of them.
    rational      Interpolation of Laplace transforms, for discretely sampled realised variance.
    linear, special, shapes           Small linear algebra, special functions, and array shapes.
    autodiff, batching                How JAX differentiates and maps adaptive loops.
    kernels       Their many small operations as one, which runs several times as fast.
    meshes        The same loops inside a user's program over several devices.
"""

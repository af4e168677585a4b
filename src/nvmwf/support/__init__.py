"""What every part needs: argument checks, array types, the compiler, the version."""

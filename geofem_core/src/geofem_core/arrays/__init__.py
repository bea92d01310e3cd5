"""Operations on dense arrays and sparse matrices that know nothing of finite elements."""

"""What an answer or a certificate must meet, measured on the user's own data."""

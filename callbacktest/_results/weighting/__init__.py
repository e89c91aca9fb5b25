"""The results of `CallbackWeighter`, under the user's labels."""

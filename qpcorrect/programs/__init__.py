"""Other people's programs: capture their QPs, swap their solver, and advise them."""

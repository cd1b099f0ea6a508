"""The stateless greedy rule of Awerbuch and Khandekar."""

"""From the ADaM files of several studies to one table with a switch flag, by way of ordinary derive steps."""

"""Each number within its tolerance takes one of up to nine steps, drawn by the key under the row's bias."""

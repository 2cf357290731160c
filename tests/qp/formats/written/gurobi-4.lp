\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  3 2021_x - 4.5 2022_x - 19 2023_x - 11.5 2024_x + 8.5 2025_x + 14 2026_x
   + [ - 2021_x ^2 + 4 2021_x * 2023_x + 2 2021_x * 2024_x
   - 4 2021_x * 2026_x - 8 2023_x ^2 - 12 2023_x * 2024_x
   + 8 2023_x * 2025_x + 12 2023_x * 2026_x - 5 2024_x ^2
   + 8 2024_x * 2025_x + 8 2024_x * 2026_x - 4 2025_x ^2
   - 4 2025_x * 2026_x - 5 2026_x ^2 ] / 2 
Subject To
 2022_c: 1.5 2022_x + 0.5 2023_x - 1.5 2024_x + 2025_x <= 13.5
 2022_c_least: 1.5 2022_x + 0.5 2023_x - 1.5 2024_x + 2025_x >= 11
 2023_c: - 1.5 2021_x + 2 2024_x - 2 2025_x = -10
 2024_c: 2 2021_x - 0.5 2022_x + 1.5 2024_x + 2 2025_x <= 99
 2025_c_least: 2 2021_x - 0.5 2022_x + 0.5 2025_x >= 3.75
 2026_c_least: >= -1.5
Lazy Constraints
 2021_c_least: - 2 2022_x + 0.5 2024_x - 2025_x >= -11.5
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 -infinity <= 2021_x <= 2
 2022_x >= 4
 2023_x = 3
 2024_x = 0
 2025_x free
 -infinity <= 2026_x <= 4
End

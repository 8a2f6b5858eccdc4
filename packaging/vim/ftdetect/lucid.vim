autocmd BufNewFile,BufRead *.lu,*.flu setfiletype lucid
autocmd BufRead * if getline(1) =~# '^#!.*[/ ]lucid\%(\s\|$\)' | set filetype=lucid | endif
